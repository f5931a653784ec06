import type { CreateStreamDBOptions } from '../src/index'

type Options = CreateStreamDBOptions
type Values = Record<string, unknown>

const CALLBACKS = [
  'send',
  'decode',
  'loadSnapshot',
  'onUnauthorized',
  'onError',
  'onEvent',
  'onBeforeBatch',
  'onBatch',
] as const

/** Stand-ins for those of the named callbacks that are given now. One that is later dropped lives on. */
function forward<Source extends object>(
  latest: () => Source | undefined,
  names: readonly (keyof Source)[],
): Partial<Source> {
  const forwarded: Partial<Source> = {}
  for (const name of names) {
    const first = latest()?.[name]
    if (typeof first !== 'function') continue
    const call = (...args: unknown[]): unknown => ((latest()?.[name] ?? first) as typeof call)(...args)
    forwarded[name] = call as Source[keyof Source]
  }
  return forwarded
}

/** Each header or param as a function, which is read again before every request. */
function lazy(latest: () => Values | undefined): Record<string, () => string> {
  const read = (name: string) => (): string => {
    const value = latest()?.[name]
    return (typeof value === 'function' ? value() : value) as string
  }
  const given = Object.entries(latest() ?? {}).filter(([, value]) => value !== undefined)
  return Object.fromEntries(given.map(([name]) => [name, read(name)]))
}

/** Options whose callbacks, headers and params are always those of the latest render. */
export function freshOptions(latest: () => Options): Options {
  const first = latest()
  const stream = (): Options['streamOptions'] => latest().streamOptions
  return {
    ...first,
    ...forward(latest, CALLBACKS),
    context: () => {
      const context: unknown = latest().context
      return typeof context === 'function' ? (context as () => unknown)() : context
    },
    streamOptions: first.streamOptions && {
      ...first.streamOptions,
      ...forward(stream, ['fetch', 'onError']),
      get headers() {
        return lazy(() => stream()?.headers)
      },
      get params() {
        return lazy(() => stream()?.params)
      },
    },
  }
}
