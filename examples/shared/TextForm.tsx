import { useState } from 'react'
import type { FormEvent } from 'react'

interface Props {
  label: string
  action?: string
  onSubmit(text: string): unknown
}

export function TextForm({ label, action = 'Add', onSubmit }: Props) {
  const [text, setText] = useState('')
  const submit = (event: FormEvent) => {
    event.preventDefault()
    if (text.trim() === '') return
    onSubmit(text.trim())
    setText('')
  }
  return (
    <form className="row" onSubmit={submit}>
      <input
        className="grow"
        aria-label={label}
        placeholder={label}
        value={text}
        onChange={(event) => setText(event.target.value)}
      />
      <button className="primary">{action}</button>
    </form>
  )
}
