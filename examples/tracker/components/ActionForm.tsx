'use client'

import { useActionState } from 'react'
import type { ReactNode } from 'react'

interface Props {
  /** A server action, which resolves to what was wrong, if anything. */
  action(problem: string | undefined, form: FormData): Promise<string | undefined>
  className: string
  children: ReactNode
}

export function ActionForm({ action, className, children }: Props) {
  const [problem, submit] = useActionState(action, undefined)
  return (
    <form action={submit} className={className}>
      {children}
      {problem && (
        <p className="problem" role="alert">
          {problem}
        </p>
      )}
    </form>
  )
}
