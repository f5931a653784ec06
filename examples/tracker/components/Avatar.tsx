const hueOf = (user: string) => [...user].reduce((sum, letter) => (sum * 44 + letter.charCodeAt(0)) % 360, 0)

export const colorOf = (user: string, opacity = 1) => `oklch(52% 0.13 ${hueOf(user)} / ${opacity})`

/** Give it a `label` where the user's name does not stand beside it. */
export function Avatar({ user, label }: { user: string; label?: string }) {
  return (
    <span
      className="avatar"
      style={{ background: colorOf(user) }}
      role="img"
      title={label}
      aria-hidden={!label}
    >
      {user[0]}
    </span>
  )
}
