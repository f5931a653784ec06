// The page's half of `site.mjs`: it fetches each command, runs it, and hands in the result with its next request.
const tab = new URLSearchParams(location.search).get('tab')
const request = fetch.bind(window)

async function run({ id, source, argument }) {
  try {
    return { id, value: await (0, eval)(`(${source})`)(argument) }
  } catch (error) {
    return { id, error: `${error.code ?? ''} ${error}\n${error.stack}` }
  }
}

async function obey() {
  let message = { arrived: true }
  for (;;) {
    const command = await request(`/next?tab=${tab}`, { method: 'POST', body: JSON.stringify(message) })
      .then((response) => response.json())
      // A navigation ends this request too, even one that is then cancelled.
      .catch(() => new Promise((resolve) => setTimeout(resolve, 50)))
    if (!command) continue
    message = await run(command)
    // An open request of ours must not be what keeps the page out of the back/forward cache.
    if (command.isLast) return
  }
}

addEventListener('pageshow', ({ persisted }) => {
  window.wasCached = persisted
  void obey()
})
