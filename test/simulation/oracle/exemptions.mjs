/**
 * The outcomes that break a check, and that no client could prevent. The code that grants one tests the
 * condition in docs/simulation.md, and every summary counts them.
 */
export const EXEMPTIONS = {
  'blind-retry': 'A write landed twice: the app retried it, told that it may have landed',
  'call-in-doubt': 'A debounced write for send is unconfirmed though never sent: its commit got no answer',
  'commit-after-deletion': 'A handler ran a write on the rows of a stream that was deleted before its append',
  'hidden-echo': 'A landed write stays set aside: its echo is in a snapshot or a deleted stream',
  'hidden-verdict': 'A void write is called confirmed: a snapshot or a reset took the place of its verdict',
  'unnamed-echo': 'A landed write stays set aside: its echo has no txid that the device knows',
  'echo-by-key': "A write left the view before its own echo: confirmBy is 'key'",
  'echo-after-deletion':
    'A write left before its echo: the rows were of a deleted stream, whose offsets had gone further',
  'given-up-untracked':
    'An untried write is history-lost: the store lost track of it, and history was skipped',
  'given-up-on-old-rows':
    'A write is history-lost though it came after the snapshot: it was tried on older rows',
  'order-set-aside': 'A write landed after a later one: it had been set aside or discarded',
  'order-cleared': 'A write landed after a later one: the user cleared the store that held it',
  'order-unsaved': 'A write landed after a later one: it could not be saved, and another tab sent that',
  'lost-cleared': 'A saved write is lost: the user cleared the store, or forced a logout',
  'lost-logout': 'A saved write is lost: the app logged out while the store could not be read',
  'back-to-deleted': 'A tab went back after its stream was re-created: offsets do not name their stream',
  'discard-cleared': 'A discarded write came back: the store was cleared before every tab had heard',
  'restated-unseen': 'A row was restated with no race: skipped history hid the echo',
  'unrestated-discard': 'A plain reader stays wrong: the app discarded the write that raced',
  'unrestated-copy':
    'A plain reader stays wrong: a late copy of an append reached the next stream at its URL',
  'unrestated-closed': 'A plain reader stays wrong: the stream is closed',
  'unrestated-store': 'A plain reader stays wrong: the device that owed the restatement lost its store',
}
