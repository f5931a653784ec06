// Bugs that the simulation must catch. They exist only in a bundle, as edits of the source text.
// `search` narrows the plans to those in which a bug can show.

const edit = (file, find, put) => ({ file, find, put })
const APPENDS = ['--set', 'confirmBy=', '--set', 'server=0', '--set', 'lazy=false']

export const PLANTED_BUGS = {
  'offset-before-rows': {
    summary: 'The offset is saved before the rows',
    caughtBy: ['one-commit'],
    edits: [
      edit(
        'storage/exchanger.ts',
        'const outcome = await exchange(tx, request, host)',
        `const put = (key, text) => (key.startsWith('log/') ? (request.later ??= []).push([key, text]) : tx.put(key, text))
        const outcome = await exchange({ ...tx, put }, request, host)`,
      ),
      edit(
        'storage/exchanger.ts',
        'this.notes.remove(notes)',
        `this.notes.remove(notes)
        if (request.later) await this.#connection.transact(async (tx) => request.later.forEach((entry) => tx.put(...entry)))`,
      ),
    ],
  },
  'retired-on-reply': {
    summary: 'A write is retired on the reply, before its echo',
    caughtBy: ['echo', 'one-commit'],
    edits: [
      edit(
        'outbox/courier.ts',
        'local.outbox.review(callsOf(parcel))',
        "if (result.kind === 'accepted') local.outbox.confirm(callsOf(parcel))",
      ),
    ],
  },
  'retry-takes-new-number': {
    summary: 'A retry takes a new sequence number',
    caughtBy: ['sequence', 'doubled'],
    search: ['--races'],
    edits: [
      edit(
        'outbox/courier.ts',
        'if (signal.aborted) throw thrown',
        'if (signal.aborted) throw thrown; this.#tab.local.outbox.slots.advance(parcel.producer, slotAfter(parcel.slot))',
      ),
    ],
  },
  'position-not-checked': {
    summary: 'The check on the stored position is skipped',
    caughtBy: ['one-commit'],
    search: ['--rebuilds'],
    edits: [
      edit(
        'storage/row-table.ts',
        'if (!sharesLineage(rows, mark) || !canTake(rows.mark.position, { from, mark })) return',
        'if (!rows) return',
      ),
    ],
  },
  'data-before-control': {
    summary: 'SSE data is applied before its control',
    caughtBy: ['rows', 'view', 'echo'],
    edits: [
      edit(
        'transport/sse.ts',
        "} else if (event === 'control') {",
        `  batches.push({ messages, offset: '', upToDate: false, streamClosed: false })
          messages = []
        } else if (event === 'control') {`,
      ),
      edit('replica/ingest.ts', 'offset: meta.offset,', 'offset: meta.offset || this.#read.offset,'),
    ],
  },
  'rebuild-drops-outbox': {
    summary: 'A rebuild drops the outbox',
    caughtBy: ['lost'],
    edits: [
      edit(
        'db/local-state.ts',
        'this.view.apply(delta)',
        `if (this.replica.mark.complete && delta.mark.lineage !== this.replica.mark.lineage) {
          for (const { calls } of [...this.outbox.all()]) this.outbox.mark(calls, { discarded: true })
        }
        this.view.apply(delta)`,
      ),
    ],
  },
  'fold-ignores-edits': {
    summary: 'The fold ignores edits',
    caughtBy: ['rows', 'view'],
    search: APPENDS,
    edits: [edit('protocol/fold.ts', 'const edits = readEdits(event)\n', 'const edits = undefined\n')],
  },
  'no-restatement': {
    summary: 'No restatement is sent',
    caughtBy: ['plain-reader', 'converge'],
    search: ['--races'],
    edits: [
      edit(
        'outbox/restater.ts',
        'async run(signal: AbortSignal): Promise<void> {',
        'async run(signal) { return;',
      ),
    ],
  },
  'untried-given-up': {
    summary: 'Skipped history gives up on writes that were never tried, if another is sent',
    caughtBy: ['reason'],
    search: ['--rebuilds', '--set', 'snapshots=true'],
    edits: [
      edit(
        'outbox/sender.ts',
        'if (tab.local.replica.mark.skippedTo === undefined) return',
        `const { outbox, replica } = tab.local
        if (replica.mark.skippedTo === undefined) return
        const isNewSkip = this.seenSkip !== (this.seenSkip = replica.mark.lineage)
        if (isNewSkip && [...outbox.all()].some(({ delivery }) => delivery.answer))
          for (const { calls } of [...outbox.queued()]) outbox.fail(calls, { code: 'history-lost', message: '' })`,
      ),
    ],
  },
  'relaxed-discard': {
    summary: 'A discard is committed with relaxed durability',
    caughtBy: ['discarded'],
    search: ['--discards'],
    edits: [
      edit(
        'storage/exchanger.ts',
        '!delivery.confirmed || delivery.discarded',
        '!delivery.confirmed && !delivery.discarded',
      ),
    ],
  },
  'never-precedes-retirement': {
    summary: 'Rows from before a retirement may be stored',
    caughtBy: ['one-commit'],
    search: ['--evictions'],
    edits: [edit('storage/row-table.ts', '!!retiredAt &&', 'false &&')],
  },
  'duplicate-is-accepted': {
    summary: 'A 204 counts as an acceptance',
    caughtBy: ['sent', 'lost'],
    search: APPENDS,
    edits: [
      edit(
        'outbox/methods/direct-append.ts',
        "if (result.kind !== 'accepted') return",
        "if (result.kind !== 'accepted' && result.kind !== 'duplicate') return",
      ),
    ],
  },
  'high-water-mark': {
    summary: 'A receipt confirms every number below those that it names',
    caughtBy: ['lost', 'sent'],
    edits: [
      edit('outbox/outbox.ts', 'includes(read.receipt.applied, n)', 'n <= read.receipt.applied.at(-1)?.[1]'),
    ],
  },
  'reply-forgotten': {
    summary: 'The offset of a 200 is not kept',
    caughtBy: ['knowledge'],
    search: ['--rebuilds', '--set', 'snapshots=true', ...APPENDS],
    edits: [edit('outbox/methods/direct-append.ts', '{ appended: true, ...(at && { at }) }', '{}')],
  },
  'counter-sent-as-value': {
    summary: 'A counter is sent as its result',
    caughtBy: ['merge'],
    edits: [edit('protocol/patches.ts', 'op: _op, value, ...edit', 'op: _op, value, add: _add, ...edit')],
  },
  'older-rows-win': {
    summary: 'The reading that began last wins, even if it is behind',
    caughtBy: ['went-back', 'echo', 'one-commit'],
    search: ['--rebuilds'],
    edits: [edit('protocol/delta.ts', 'a.offset === b.offset || !a.complete ?', 'true ?')],
  },
  'handler-ignores-conflict': {
    summary: 'A handler takes a lost race for an append',
    caughtBy: ['sent', 'lost', 'echo', 'reason'],
    search: ['--set', 'server=3'],
    edits: [
      edit(
        'server/committer.ts',
        "if (outcome.kind === 'conflict') return this.#lostRace(round)",
        "if (outcome.kind === 'conflict') outcome.offset = state.offset",
      ),
    ],
  },
}
