import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, rmSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import type { Socket } from 'node:net'
import { join } from 'node:path'
import { onCleanup, tempDir } from '../../support'

function asRoot(...command: string[]) {
  const [program, ...args] = process.getuid!() === 0 ? command : ['sudo', '-n', ...command]
  try {
    execFileSync(program, args, { stdio: 'pipe' })
  } catch (cause) {
    throw new Error('To fill a disk, this test mounts a small tmpfs. That needs Linux, and root or sudo.', {
      cause,
    })
  }
}

/** A file system of its own, which can really run out of space. */
export function smallDisk() {
  const dir = tempDir()
  asRoot('mount', '-t', 'tmpfs', '-o', 'size=128m,mode=1777', 'tmpfs', dir)
  onCleanup(() => asRoot('umount', '--lazy', dir))
  const filler = join(dir, 'filler')
  function fill() {
    try {
      for (const block = Buffer.alloc(1 << 20); ;) appendFileSync(filler, block)
    } catch (error: any) {
      if (error.code !== 'ENOSPC') throw error
    }
  }
  return { dir, fill, free: () => rmSync(filler) }
}

/** A TCP link to a loopback port. While it is cut, answers vanish with no error, though requests still arrive. */
export async function cuttableLink(target: number) {
  const sockets = new Set<Socket>()
  let isCut = false
  const server = createServer((near) => {
    const far = connect(target, '127.0.0.1')
    near.pipe(far)
    far.on('data', (bytes) => isCut || near.write(bytes))
    for (const socket of [near, far]) {
      sockets.add(socket.on('error', () => {}))
      socket.on('close', () => [near, far].forEach((end) => (sockets.delete(end), end.destroy())))
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const reset = () => sockets.forEach((socket) => socket.destroy())
  onCleanup(() => (reset(), server.close()))
  return {
    port: (server.address() as any).port,
    cut: () => (isCut = true),
    mend: () => (reset(), (isCut = false)),
  }
}
