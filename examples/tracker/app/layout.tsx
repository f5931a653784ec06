import type { Metadata } from 'next'
import type { ReactNode } from 'react'
import './base.css'
import './screens.css'
import './issues.css'

export const metadata: Metadata = { title: 'Tracker', description: 'An issue tracker that works offline.' }

export default function RootLayout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body>{children}</body>
    </html>
  )
}
