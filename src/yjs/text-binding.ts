import * as Y from 'yjs'
import { TEXT } from './rows'
import type { SharedDocument } from './shared-document'
import { endOfChange, movePosition, spliceBetween, toDelta } from './text-change'
import type { Delta } from './text-change'

export type TextField = HTMLInputElement | HTMLTextAreaElement

/** What a field cannot show. It stays in the document, so positions differ after it. */
const DROPPED = {
  inTextarea: /\r(?=\n)|\ufffc/g,
  inLine: /[\r\n\ufffc]/g,
  inAddress: /^[\t\n\f\r \ufffc]+|[\t\n\f\r \ufffc]+$|[\r\n\ufffc]/g,
}

const droppedBy = ({ type }: TextField): RegExp =>
  type === 'textarea'
    ? DROPPED.inTextarea
    : type === 'email' || type === 'url'
      ? DROPPED.inAddress
      : DROPPED.inLine

/** The text with one character for each position. `toString` leaves out embeds, such as another editor's images. */
function charactersOf(text: Y.Text): string {
  let characters = ''
  for (let item = text._start; item; item = item.right) {
    if (item.deleted || !item.countable) continue
    characters += item.content instanceof Y.ContentString ? item.content.str : '\ufffc'.repeat(item.length)
  }
  return characters
}

/** Keeps a form field and a document's text equal, until `unbind()`. It is the origin of the field's own changes. */
export class TextBinding {
  readonly #field: TextField
  readonly #shared: SharedDocument
  readonly #text: Y.Text
  readonly #history: Y.UndoManager
  readonly #stops: (() => void)[] = []
  /** The field's value when it last agreed with the document. */
  #shown = ''
  /** The positions in the document of the characters that the field has dropped, in order. */
  #dropped: number[] = []
  /** Set while an input method is composing. */
  #resume: (() => void) | undefined

  constructor(field: TextField, shared: SharedDocument) {
    this.#field = field
    this.#shared = shared
    const text = (this.#text = shared.doc.getText(TEXT))
    this.#history = new Y.UndoManager(text, { trackedOrigins: new Set([this]) })
    const observer = (event: Y.YTextEvent): void => this.#documentChanged(event)
    const rebuilt = (): void => this.#rebuilt()
    text.observe(observer)
    shared.rebuildListeners.add(rebuilt)
    this.#stops.push(
      () => text.unobserve(observer),
      () => shared.rebuildListeners.delete(rebuilt),
    )
    this.#on('input', () => this.#fieldChanged())
    this.#on('change', () => this.#fieldChanged())
    this.#on('beforeinput', (event) => this.#beforeInput(event))
    this.#on('keydown', (event) => this.#keyDown(event))
    // Setting the value would end a composition, so others' edits wait for its end.
    this.#on('compositionstart', () => (this.#resume ??= shared.pause()))
    this.#on('compositionend', () => this.#endComposition())
    this.#on('blur', () => this.#endComposition())
    const root = field.getRootNode()
    // The app's own `onChange` has run by then, and may have changed the value.
    this.#on('input', ({ target }) => target === field && this.#fieldChanged(), root)
    this.#on('reset', ({ target }) => target === field.form && this.#outlastReset(), root, true)
    this.#show()
  }

  /** The field is emptied, so that it never shows this text as another document's. */
  unbind(): void {
    this.#endComposition()
    for (const stop of this.#stops.splice(0)) stop()
    this.#history.destroy()
    this.#field.value = ''
  }

  #on<Type extends keyof HTMLElementEventMap>(
    type: Type,
    listener: (event: HTMLElementEventMap[Type]) => void,
    node: Node = this.#field,
    capture = false,
  ): void {
    node.addEventListener(type, listener as EventListener, capture)
    this.#stops.push(() => node.removeEventListener(type, listener as EventListener, capture))
  }

  /**
   * A form's reset, which React makes after each action, empties the field with no `input`. The next keystroke would then
   * delete the document. A script's reset is over by the next microtask, and a reset button's by the next task.
   */
  #outlastReset(): void {
    const [start, end] = this.#selection()
    const restore = (): void => {
      if (this.#stops.length && this.#field.value !== this.#shown)
        this.#show([this.#inDocument(start), this.#inDocument(end)])
    }
    queueMicrotask(restore)
    setTimeout(restore)
  }

  #fieldChanged(): void {
    const { value, selectionEnd } = this.#field
    if (value === this.#shown) return
    const splice = spliceBetween(this.#shown, value, selectionEnd ?? value.length)
    const [start, end] = [this.#inDocument(splice.start), this.#inDocument(splice.end)]
    this.#shown = value
    this.#shared.doc.transact(() => {
      this.#text.delete(start, end - start)
      this.#text.insert(start, splice.inserted)
    }, this)
    const shift = splice.inserted.length - (end - start)
    this.#dropped = this.#dropped.flatMap((at) => (at < start ? at : at < end ? [] : at + shift))
  }

  /** Safari sends a composition's last `input` after its end, so the field is read first. */
  #endComposition(): void {
    if (!this.#resume) return
    this.#fieldChanged()
    this.#resume()
    this.#resume = undefined
  }

  #documentChanged({ transaction: { origin }, delta }: Y.YTextEvent): void {
    if (origin === this || this.#shared.isRebuilding) return
    const [start, end] = this.#selection()
    if (origin === this.#history) this.#show([endOfChange(delta), endOfChange(delta)])
    else this.#show(moveSelection(this.#inDocument(start), this.#inDocument(end), delta))
  }

  #rebuilt(): void {
    const [[start, end], old] = [this.#selection(), this.#shown]
    this.#history.clear()
    this.#show()
    const splice = spliceBetween(old, this.#shown, this.#shown.length - (old.length - end))
    this.#select(moveSelection(start, end, toDelta(splice)))
  }

  /** `selection` is by positions in the document. */
  #show(selection?: [number, number]): void {
    const field = this.#field
    const { scrollTop, scrollLeft, selectionDirection } = field
    field.value = this.#readDocument()
    this.#shown = field.value
    if (selection)
      this.#select([this.#inField(selection[0]), this.#inField(selection[1])], selectionDirection)
    Object.assign(field, { scrollTop, scrollLeft })
  }

  #selection(): [number, number] {
    return [this.#field.selectionStart ?? 0, this.#field.selectionEnd ?? 0]
  }

  /** Some types of `<input>` have no selection. */
  #select([start, end]: [number, number], direction?: TextField['selectionDirection']): void {
    if (this.#field.selectionStart !== null) this.#field.setSelectionRange(start, end, direction ?? undefined)
  }

  /** Gives the text for the field, and notes what it lacks. */
  #readDocument(): string {
    this.#dropped = []
    return charactersOf(this.#text).replace(droppedBy(this.#field), (match, start: number) => {
      for (let at = start; at < start + match.length; at++) this.#dropped.push(at)
      return ''
    })
  }

  #inDocument(position: number): number {
    return this.#dropped.reduce((moved, at) => (at < moved ? moved + 1 : moved), position)
  }

  #inField(position: number): number {
    return position - this.#dropped.filter((at) => at < position).length
  }

  #beforeInput(event: InputEvent): void {
    if (event.inputType === 'historyUndo') this.#reverse(event, 'undo')
    if (event.inputType === 'historyRedo') this.#reverse(event, 'redo')
  }

  /** A browser forgets its own history when the value is set, and then sends no `historyUndo`. */
  #keyDown(event: KeyboardEvent): void {
    if (!(event.ctrlKey || event.metaKey) || event.altKey || event.isComposing) return
    // On a layout with no Latin letters, shortcuts go by the key's place.
    const letter = /^[a-z]$/i.test(event.key) ? event.key.toLowerCase() : event.code.slice(3).toLowerCase()
    if (letter === 'z') this.#reverse(event, event.shiftKey ? 'redo' : 'undo')
    else if (letter === 'y' && event.ctrlKey) this.#reverse(event, 'redo')
  }

  /** The event goes no further, or the page's own shortcut would call `db.undo()` too. */
  #reverse(event: Event, direction: 'undo' | 'redo'): void {
    event.preventDefault()
    event.stopPropagation()
    if (!this.#field.readOnly) this.#history[direction]()
  }
}

/** A caret stays ahead of what a peer types at it, and a selection does not grow at its ends. */
function moveSelection(start: number, end: number, delta: Delta): [number, number] {
  const movedEnd = movePosition(end, delta, false)
  return [Math.min(movedEnd, movePosition(start, delta, start < end)), movedEnd]
}
