/** Marks what `fetch` or a response's body threw, so that no other error is blamed on the network. */
export class NetworkFault extends Error {}

export async function overNetwork<T>(io: () => Promise<T>): Promise<T> {
  try {
    return await io()
  } catch (cause) {
    throw new NetworkFault('A request failed.', { cause })
  }
}
