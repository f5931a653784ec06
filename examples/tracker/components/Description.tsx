import { EditorState } from '@codemirror/state'
import { EditorView, keymap, placeholder } from '@codemirror/view'
import { useEffect, useRef } from 'react'
import { useDocument } from 'streamdb/yjs/react'
import { yCollab, yUndoManagerKeymap } from 'y-codemirror.next'
import type { Issue } from '@/shared/schema'
import { colorOf } from './Avatar'
import { useWorkspace } from './workspace'

interface Props {
  issue: Issue
  readOnly: boolean
  onFocus(): void
}

/** Several people edit it at once, and see each other's cursors. Any editor with a Yjs binding would do. */
export function Description({ issue, readOnly, onFocus }: Props) {
  const { db, user } = useWorkspace()
  const { doc, awareness } = useDocument(db, 'descriptions', issue.id)
  const parent = useRef<HTMLDivElement>(null)

  useEffect(() => {
    if (!doc) return
    const text = doc.getText('text')
    awareness.setLocalStateField('user', {
      name: user,
      color: colorOf(user),
      colorLight: colorOf(user, 0.25),
    })
    const editor = new EditorView({
      parent: parent.current!,
      doc: text.toString(),
      extensions: [
        yCollab(text, awareness),
        keymap.of(yUndoManagerKeymap),
        placeholder(readOnly ? 'No description' : 'Add a description'),
        EditorState.readOnly.of(readOnly),
        EditorView.editable.of(!readOnly),
        EditorView.lineWrapping,
        EditorView.contentAttributes.of({ 'aria-label': 'Description', spellcheck: 'true' }),
      ],
    })
    return () => editor.destroy()
  }, [doc, awareness, user, readOnly])

  // Until the document has loaded, as in the first HTML, the issue's own field has the words.
  if (!doc) return <p className="description">{issue.description}</p>
  return <div className="description" ref={parent} onFocus={onFocus} />
}
