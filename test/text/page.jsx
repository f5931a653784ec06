// The page of the browser tests. `start` opens a database, and shows one editor on issue 1.
import { EditorView, keymap } from '@codemirror/view'
import { Editor } from '@tiptap/core'
import Collaboration from '@tiptap/extension-collaboration'
import CollaborationCaret from '@tiptap/extension-collaboration-caret'
import StarterKit from '@tiptap/starter-kit'
import { StrictMode, useEffect, useRef, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { createStreamDB, indexedDBStorage } from 'streamdb'
import { useStreamDB } from 'streamdb/react'
import { useDocument, useRefusedEdits, useText } from 'streamdb/yjs/react'
import { yCollab, yUndoManagerKeymap } from 'y-codemirror.next'
import { state } from './app.mjs'

const COLORS = { ann: '#c2410c', bob: '#1d4ed8' }
const STYLE = `
  body { font: 16px sans-serif; margin: 32px }
  textarea, .tiptap, .cm-editor { width: 480px; height: 120px; border: 1px solid #999; padding: 16px 8px }
  .collaboration-carets__caret { border-left: 2px solid; position: relative }
  .collaboration-carets__label { position: absolute; top: -16px; left: 0; color: white; font-size: 12px }`

const Textarea = ({ db, id }) => <textarea {...useText(db, 'bodies', id)} />
const Input = ({ db, id }) => <input {...useText(db, 'bodies', id)} />

const Form = (props) => (
  <form action={async () => {}}>
    <Textarea {...props} />
    <button>Save</button>
    <button type="reset">Reset</button>
  </form>
)

/** Its form comes after the field has been bound. */
function Outside({ db, id }) {
  const text = useText(db, 'bodies', id)
  const [hasForm, setHasForm] = useState(false)
  return (
    <>
      <textarea {...text} form="late" onFocus={() => setHasForm(true)} />
      {hasForm && (
        <form id="late" action={async () => {}}>
          <button>Save</button>
        </form>
      )}
    </>
  )
}

const Email = ({ db, id }) => <input type="email" {...useText(db, 'bodies', id)} />

const NoDigits = ({ db, id }) => (
  <input
    {...useText(db, 'bodies', id)}
    onChange={({ target }) => (target.value = target.value.replace(/\d/g, ''))}
  />
)

/** It has a database of its own, with no store. */
const Owner = ({ options, id }) => <Textarea db={useStreamDB(options)} id={id} />

function Tiptap({ db, id, user }) {
  const { doc, awareness } = useDocument(db, 'notes', id)
  const parent = useRef()
  useEffect(() => {
    if (!doc) return
    const editor = (window.editor = new Editor({
      element: parent.current,
      extensions: [
        StarterKit.configure({ undoRedo: false }),
        Collaboration.configure({ document: doc }),
        CollaborationCaret.configure({ provider: { awareness }, user: { name: user, color: COLORS[user] } }),
      ],
    }))
    return () => editor.destroy()
  }, [doc, awareness, user])
  return <div ref={parent} />
}

function CodeMirror({ db, id, user }) {
  const { doc, awareness } = useDocument(db, 'bodies', id)
  const parent = useRef()
  useEffect(() => {
    if (!doc) return
    const text = doc.getText('text')
    awareness.setLocalStateField('user', { name: user, color: COLORS[user] })
    const extensions = [keymap.of(yUndoManagerKeymap), yCollab(text, awareness)]
    const view = (window.view = new EditorView({ doc: text.toString(), extensions, parent: parent.current }))
    return () => view.destroy()
  }, [doc, awareness, user])
  return <div ref={parent} />
}

const Refused = ({ db, name }) =>
  useRefusedEdits(db, name).map(({ key, text }) => <pre key={key}>{text}</pre>)

window.start = ({ url, server, user, editor }) => {
  window.errors = []
  const db = (window.db = createStreamDB({
    streamOptions: { url, headers: { 'x-user': user }, backoffOptions: { initialDelay: 20, maxDelay: 100 } },
    state,
    server,
    storage: indexedDBStorage('text'),
    onError: ({ code }) => window.errors.push(code),
  }))
  addEventListener(
    'keydown',
    (event) => event.ctrlKey && event.key === 'z' && editor === 'Textarea' && db.undo(),
  )
  const Chosen = { Textarea, Input, Form, Outside, Email, NoDigits, Owner, Tiptap, CodeMirror }[editor]
  const root = createRoot(document.getElementById('root'))
  window.show = (id) =>
    root.render(
      <StrictMode>
        <style>{STYLE}</style>
        {id && (
          <Chosen
            db={db}
            id={id}
            user={user}
            options={{ streamOptions: { url, headers: { 'x-user': user } }, state, server }}
          />
        )}
        <Refused db={db} name="bodies" />
        <Refused db={db} name="notes" />
      </StrictMode>,
    )
  window.show('1')
}
