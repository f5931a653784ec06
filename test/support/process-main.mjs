// The other side of `startProcess`.
const loading = import(process.argv[2])

process.on('disconnect', () => process.exit())
process.on('message', async ({ id, work, argument }) => {
  try {
    const module = await loading
    process.send({ id, result: await (0, eval)(work)(module, argument) })
  } catch (error) {
    process.send({ id, error })
  }
})
