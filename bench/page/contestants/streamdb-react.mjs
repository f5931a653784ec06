import { createElement, useLayoutEffect } from 'react'
import { createRoot } from 'react-dom/client'
import { useLiveQuery, useSyncStatus } from 'streamdb/react'
import { median } from '../../median.mjs'
import { indexByModified, LAZY, windowQuery } from '../issues.mjs'
import { checkAgainstStream } from '../live-window.mjs'
import { openStreamDB } from '../open-streamdb.mjs'
import { countWrittenBytes } from '../stored-bytes.mjs'
import { until } from '../timing.mjs'

export { waitUntilQuiet } from '../timing.mjs'

const LAG_WINDOW_MS = 5000
const frames = []
let db, isLazy, written
let shown = []
let renders = 0

function Board() {
  const { data } = useLiveQuery(windowQuery(db.collections.issues))
  const { connection } = useSyncStatus(db)
  useLayoutEffect(() => {
    renders++
    shown = data
  })
  const items = data.map(({ id, title }) => createElement('li', { key: id }, title))
  return createElement('ul', { title: connection }, items)
}

export async function mount({ url, lazy }) {
  isLazy = lazy
  db = openStreamDB({ url, definition: lazy && LAZY })
  await db.preload()
  indexByModified(db.collections.issues)
  createRoot(document.body.appendChild(document.createElement('main'))).render(createElement(Board))
  await until(() => shown.length > 0 && db.status.connection === 'live')
}

/** Each event's `modified` is the time it was due, so the top row's age is the lag on screen. */
export function recordFrames() {
  written = countWrittenBytes()
  renders = 0
  requestAnimationFrame(function onFrame() {
    frames.push({ at: Date.now(), lagMs: Date.now() - shown[0].modified, renders })
    renders = 0
    requestAnimationFrame(onFrame)
  })
}

export async function summarize({ start, end, offset, newest, appends, bytes }) {
  await until(() => db.offset === offset && shown[0].modified === newest)
  const during = frames.filter(({ at, lagMs }) => at <= end && at - lagMs >= start)
  // A page that draws no frame in a window lags by at least that window.
  const lagFrom = (from) =>
    median(during.filter(({ at }) => at >= from && at < from + LAG_WINDOW_MS).map(({ lagMs }) => lagMs)) ||
    Date.now() - from
  const lagFirstMs = lagFrom(start)
  const lagLastMs = lagFrom(end - LAG_WINDOW_MS)
  const seconds = (end - start) / 1000
  return {
    lagFirstMs,
    lagLastMs,
    lagGrowthMs: lagLastMs - lagFirstMs,
    mostRendersInFrame: Math.max(...during.map((frame) => frame.renders)),
    framesPerSecond: during.length / seconds,
    writtenForEachByte: written.bytes / bytes,
    appendsPerSecond: appends / seconds,
  }
}

export const checkStream = ({ url }) =>
  checkAgainstStream({ url, issues: !isLazy && db.collections.issues, shown })
