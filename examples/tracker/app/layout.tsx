import type { Metadata } from 'next'
import type { ReactNode } from 'react'
import './base.css'
import './tracker.css'

export const metadata: Metadata = { title: 'Tracker', description: 'An issue tracker that works offline.' }

export default function RootLayout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body>{children}</body>
    </html>
  )
}
