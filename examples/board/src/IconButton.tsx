const ICONS = {
  back: 'M12 5l-5 5 5 5',
  forward: 'M8 5l5 5-5 5',
  remove: 'M6 6l8 8M14 6l-8 8',
  label: 'M4 4h5.5l7 7-5.5 5.5-7-7zM7.2 7.2h.01',
  done: 'M5 10.5l3.5 3.5L15 6.5',
  undo: 'M7 4L3.5 7.5 7 11M4 7.5h8a4.25 4.25 0 010 8.5H9',
  redo: 'M13 4l3.5 3.5L13 11M16 7.5H8A4.25 4.25 0 008 16h3',
}

interface Props {
  icon: keyof typeof ICONS
  label: string
  disabled?: boolean
  onClick(): void
}

/** Uses `aria-disabled`, because a button that becomes `disabled` drops the keyboard's focus. */
export function IconButton({ icon, label, disabled, onClick }: Props) {
  return (
    <button
      className="icon"
      aria-label={label}
      title={label}
      aria-disabled={disabled}
      onClick={disabled ? undefined : onClick}
    >
      <svg viewBox="0 0 20 20" aria-hidden="true">
        <path d={ICONS[icon]} />
      </svg>
    </button>
  )
}
