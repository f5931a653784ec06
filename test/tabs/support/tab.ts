import { until } from '../../support'

/** One database in one page, driven from Node. */
export class Tab {
  constructor(page, config, index) {
    Object.assign(this, { page, config, index })
  }

  static async start(page, config) {
    return new Tab(page, config, await page.evaluate((config) => dbs.push(openApp(config)) - 1, config))
  }

  /** Calls `work(db, argument)` in the page. */
  run = (work, argument = undefined) =>
    this.page.evaluate(`(${work})(dbs[${this.index}], ${JSON.stringify(argument)})`)

  status = () => this.run((db) => ({ ...db.status, error: db.status.error?.code }))
  errors = () => this.run((db) => db.log.errors.map(({ code }) => code))
  storageErrors = async () => (await this.errors()).filter((code) => code.startsWith('storage'))
  leads = () => this.run((db) => db.inspect().leader)
  offset = () => this.run((db) => db.offset)
  // As JSON, which crosses from the page far faster than objects do.
  rows = (name = 'todos') =>
    this.run((db, name) => JSON.stringify(window.rowsByKey(db.collections[name])), name).then(JSON.parse)
  ids = () => this.run((db) => JSON.stringify([...db.collections.todos.keys()].sort())).then(JSON.parse)
  outbox = () => this.run((db) => db.outbox.toArray.map(({ state }) => state))
  /** Calls a method of the database, and resolves to 'ok' or the code of its rejection. */
  call = (method, options = undefined) =>
    this.run((db, [method, options]) => outcome(db[method](options ?? undefined)), [method, options])

  /** Inserts a todo, and resolves to how its save went. */
  insert = (id, { text = id, name = undefined } = {}) =>
    this.run(
      (db, { id, text, name }) => {
        db.log.writes[id] = db.write((tx) => tx.todos.insert({ id, text }), { name })
        return outcome(db.log.writes[id].saved)
      },
      { id, text, name },
    )
  confirmed = (id) => this.run((db, id) => outcome(db.log.writes[id].confirmed), id)

  async reaches(wanted) {
    await until(
      async () => {
        const status = await this.status()
        if (Object.entries(wanted).every(([name, value]) => status[name] === value)) return true
        throw new Error(`The status is ${JSON.stringify(status)}`)
      },
      { message: `the status has ${JSON.stringify(wanted)}`, timeoutMs: 30_000 },
    )
    return this
  }

  /** Another database in the same page. */
  beside = (config = {}) => Tab.start(this.page, { ...this.config, ...config })

  /** Closes this database, and opens another in the same page. */
  async reopen(config = {}) {
    await this.call('close')
    return this.beside(config)
  }

  async reload(config = {}) {
    await this.page.reload()
    return this.beside(config)
  }
}
