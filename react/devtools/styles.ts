// Sizes are in px, since `rem` would follow the app. `!important` on the host outranks any rule of the page.
export const STYLES = `
:host { all: initial !important; display: contents !important; direction: ltr !important }
:host::before, :host::after { content: none !important }
* { box-sizing: border-box }
h2, p, dl, dd, pre { margin: 0 }

.root {
  color-scheme: light dark;
  --surface: light-dark(#ffffff, #17191d);
  --well: light-dark(#f4f5f7, #20232a);
  --line: light-dark(#d9dce1, #363b45);
  --text: light-dark(#1b1e23, #e7e9ed);
  --muted: light-dark(#596170, #9da5b3);
  --accent: light-dark(#0b6b63, #56d4c1);
  --good: light-dark(#146c36, #5fd988);
  --waiting: light-dark(#855000, #f2bb52);
  --bad: light-dark(#b02016, #ff9289);
  --mono: 12px/18px ui-monospace, SFMono-Regular, Menlo, Consolas, monospace;
  display: contents;
  color: var(--text);
  font: 13px/18px system-ui, sans-serif;
}
.root[data-theme='light'] { color-scheme: light }
.root[data-theme='dark'] { color-scheme: dark }

button, select, input {
  height: 28px; padding: 0 10px; border: 1px solid var(--line); border-radius: 6px;
  background: var(--surface); color: inherit; font: inherit; white-space: nowrap;
}
button { cursor: pointer }
button:hover { border-color: var(--muted) }
button:disabled, button[aria-disabled='true'] { border-color: var(--line); opacity: .5; cursor: default }
button.danger { border-color: var(--bad); color: var(--bad) }
::placeholder { color: var(--muted) }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px }

[data-state] { --tone: var(--muted) }
[data-state='live'], [data-state='insert'], [data-state='built'] { --tone: var(--good) }
[data-state='update'], [data-state='sent'], [data-state='mutator'] { --tone: var(--accent) }
[data-state='connecting'], [data-state='paused'], [data-state='offline'], [data-state='pending'],
[data-state='queued'], [data-state='unconfirmed'], [data-state='building'] { --tone: var(--waiting) }
[data-state='error'], [data-state='unauthorized'], [data-state='failed'], [data-state='delete'] { --tone: var(--bad) }
.dot { width: 8px; height: 8px; border-radius: 50%; background: var(--tone) }
.tag, .count { padding: 1px 7px; border-radius: 9px; font: 500 11px/16px system-ui, sans-serif }
.tag { color: var(--tone); background: color-mix(in srgb, var(--tone) 11%, transparent) }
td .tag + .tag { margin-left: 4px }
.count { padding-inline: 6px; background: var(--line); color: var(--text) }

.launcher, .panel { position: fixed; z-index: 2147483647 }
.launcher, .pill { display: flex; align-items: center; gap: 6px }
.launcher {
  right: 12px; bottom: 12px; height: 32px; padding: 0 12px; border-radius: 16px;
  font-weight: 600; box-shadow: 0 2px 8px #0003;
}
.panel {
  inset: auto 0 0; height: min(max(340px, 44dvh), 100dvh); display: flex; flex-direction: column;
  border-top: 1px solid var(--line); background: var(--surface); box-shadow: 0 -4px 20px #0002;
}

header {
  display: flex; align-items: center; gap: 0 12px; padding: 0 6px 0 14px;
  border-bottom: 1px solid var(--line); background: var(--well);
}
.pill { min-width: 84px; color: var(--muted) }
.tabs { display: flex; flex: 1; overflow-x: auto }
.tabs button, .close, .expand { border: 0; background: none }
.tabs button { height: 42px; padding: 0 12px; border-radius: 0; color: var(--muted) }
.tabs button:hover, .close:hover { color: var(--text) }
.tabs button[aria-selected='true'] { color: var(--text); border-bottom: 2px solid var(--accent); padding-top: 2px }
.actions, .toolbar, .pager { display: flex; align-items: center; gap: 6px }
.close { width: 32px; height: 32px; padding: 0; color: var(--muted); font-size: 20px }

#body { display: flex; flex: 1; flex-direction: column; min-height: 0 }
.scroll { flex: 1; overflow: auto; overscroll-behavior: contain; scroll-padding-top: 32px }
.empty { margin: auto; padding: 24px; color: var(--muted); text-align: center }
.problem {
  padding: 8px 14px; color: var(--bad); overflow-wrap: anywhere;
  background: color-mix(in srgb, var(--bad) 9%, transparent);
}
.problem code { margin-right: 6px; font: var(--mono); font-weight: 700 }

.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(250px, 100%), 1fr)); gap: 12px; padding: 14px }
.card { padding: 12px 14px 6px; border: 1px solid var(--line); border-radius: 8px }
h2 { margin-bottom: 6px; font-size: 13px }
dl div { display: flex; justify-content: space-between; gap: 16px; padding: 7px 0 }
dl div + div { border-top: 1px solid var(--well) }
dt { flex: none; color: var(--muted) }
dd { font: var(--mono); text-align: right; overflow-wrap: anywhere }

.toolbar { flex-wrap: wrap; padding: 8px 14px; border-bottom: 1px solid var(--line) }
.indexes { color: var(--muted) }
.toolbar select { max-width: 40% }
.toolbar input { flex: 0 1 280px; min-width: 0 }
output { flex: 1; padding: 0 4px; color: var(--muted); white-space: nowrap }
.pager { gap: 4px; color: var(--muted); font-variant-numeric: tabular-nums }
.pager button { width: 28px; padding: 0; color: var(--text) }
.pager span { padding: 0 4px }

table { min-width: 100%; border-spacing: 0; font: var(--mono) }
th, td {
  max-width: 320px; height: 30px; padding: 2px 14px; border-bottom: 1px solid var(--well); font-weight: 400;
  overflow: hidden; text-align: left; text-overflow: ellipsis; white-space: nowrap;
}
thead th {
  position: sticky; top: 0; z-index: 1; border-color: var(--line); background: var(--surface);
  color: var(--muted); font: 600 12px/18px system-ui, sans-serif;
}
tbody tr:hover, .detail { background: var(--well) }
.wide, .prose { width: 100% }
.prose { min-width: 280px; padding-block: 6px; font: 13px/18px system-ui, sans-serif; white-space: normal; overflow-wrap: anywhere }
.buttons button { height: 24px; margin-right: 4px; font: 12px system-ui, sans-serif }
.expand { height: 24px; margin-left: -4px; padding: 0 4px; color: var(--accent) }
.expand::before {
  content: ''; display: inline-block; margin-right: 7px; width: 6px; height: 8px;
  background: var(--muted); clip-path: polygon(0 0, 100% 50%, 0 100%);
}
.expand[aria-expanded='true']::before { rotate: 90deg }
pre { max-width: calc(100vw - 44px); padding: 6px 0; font: inherit; white-space: pre-wrap; overflow-wrap: anywhere }

@media (max-width: 940px) {
  /* A narrow page has no free corner, so the button becomes a tab in the page's margin. */
  .launcher {
    right: 0; width: 20px; height: auto; padding: 10px 0; border-right: 0; border-radius: 8px 0 0 8px;
    font-size: 11px; writing-mode: vertical-rl;
  }
  header { flex-wrap: wrap; padding: 6px 6px 0 14px }
  .pill { flex: 1 }
  .tabs { order: 1; flex: 1 0 100%; margin-left: -8px }
}
@media (max-width: 560px) {
  .panel { height: 72dvh }
  .actions { order: 1; flex: 1 0 100%; padding: 2px 8px 2px 0 }
  .actions button { flex: 1; height: 32px }
  .tabs { order: 2 }
  .tabs button { flex: 1; padding-inline: 4px }
  .toolbar input { flex: 1 1 55%; font-size: 16px }
}
@media print { .root { display: none } }
`
