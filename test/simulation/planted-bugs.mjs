// Bugs that the simulation must catch. They exist only in a bundle, as edits of the source text.

export const PLANTED_BUGS = {
  'offset-before-rows': {
    summary: 'The offset is saved before the rows',
    caughtBy: ['one-commit'],
    edits: [
      {
        file: 'storage/mirror.ts',
        find: 'const outcome = await this.#connection.transact((tx) => exchange(tx, request), durable)',
        put: `const later = []
          const outcome = await this.#connection.transact((tx) => {
            const put = (key, text) => (key.startsWith('log/') ? later.push([key, text]) : tx.put(key, text))
            return exchange({ ...tx, put }, request)
          }, durable)
          if (later.length) await this.#connection.transact(async (tx) => later.forEach((entry) => tx.put(...entry)))`,
      },
    ],
  },
  'retired-on-reply': {
    summary: 'A write is retired on the reply, before its echo',
    caughtBy: ['echo', 'one-commit'],
    edits: [
      {
        file: 'outbox/append-courier.ts',
        find: "outbox.update(id, { state: 'sent', error: undefined })",
        put: 'outbox.retire(id)',
      },
    ],
  },
  'retry-takes-new-number': {
    summary: 'A retry takes a new sequence number',
    caughtBy: ['sequence', 'doubled'],
    edits: [
      {
        file: 'outbox/append-courier.ts',
        find: '{ ...producer, open: promised }',
        // Not at 0, where the server would refuse the new epoch outright, which is too easy to notice.
        put: '{ ...producer, open: promised, seq: producer.seq && producer.seq + Math.min(1, producer.tries) }',
      },
    ],
  },
  'position-not-checked': {
    summary: 'The check on the stored position is skipped',
    caughtBy: ['one-commit'],
    edits: [
      {
        file: 'storage/row-exchange.ts',
        find: 'if (!sharesLineage(rows, mark) || from > rows.mark.position) return',
        put: 'if (!rows) return',
      },
    ],
  },
  'data-before-control': {
    summary: 'SSE data is applied before its control',
    caughtBy: ['rows', 'view'],
    edits: [
      {
        file: 'transport/sse.ts',
        find: "} else if (event === 'control') {",
        put: `  batches.push({ messages, offset: '', upToDate: false, streamClosed: false })
            messages = []
          } else if (event === 'control') {`,
      },
      {
        file: 'replica/ingest.ts',
        find: 'offset: batch.offset,',
        put: 'offset: batch.offset || this.#read.offset,',
      },
    ],
  },
  'rebuild-drops-outbox': {
    summary: 'A rebuild drops the outbox',
    caughtBy: ['lost'],
    edits: [
      {
        file: 'db/local-state.ts',
        find: 'this.view.apply(delta)',
        put: `if (this.replica.mark.complete && delta.mark.lineage !== this.replica.mark.lineage) {
            for (const { id } of [...this.outbox.all()]) this.outbox.discard(id)
          }
          this.view.apply(delta)`,
      },
    ],
  },
}
