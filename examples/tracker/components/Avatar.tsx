import type { CSSProperties } from 'react'

export function Avatar({ user }: { user: string }) {
  const hue = [...user].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 360, 0)
  return (
    <span className="avatar" style={{ '--hue': hue } as CSSProperties} aria-hidden>
      {user[0]}
    </span>
  )
}
