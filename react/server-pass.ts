// React 18 gives up hydrating a Suspense boundary that an urgent update reaches first, and warns. Every update
// from an external store is urgent. So there a hook keeps the server's result, and leaves it through a transition,
// which hydrates the boundaries that it reaches before it commits.
import {
  startTransition,
  useEffect,
  useReducer,
  useRef,
  useState,
  useSyncExternalStore,
  version,
} from 'react'

export const never = () => () => {}

const IS_REACT_18 = version.startsWith('18.')

/** True on a server, and in the render that hydrates its HTML. Its end causes no render. */
function useIsServerRender(): boolean {
  let isServerRender = false
  useSyncExternalStore(
    never,
    () => null,
    () => ((isServerRender = true), null),
  )
  return isServerRender
}

/** Whether the hook must keep the server's result for React 18's sake, and the transition that ends that. */
export function useHydrationHold(): [held: boolean, release: () => void] {
  const [held, setHeld] = useState(useIsServerRender() && IS_REACT_18)
  const [release] = useState(() => () => startTransition(() => setHeld(false)))
  return [held, release]
}

/** True on a server, and until its HTML is hydrated. The two must agree, whatever has loaded. */
export function useIsServerPass(): boolean {
  const [held, release] = useHydrationHold()
  // Not state, which an urgent render could see unchanged: TanStack's hook would then stay on the stand-in for good.
  const isServerPass = useRef(useIsServerRender())
  const [, render] = useReducer((count: number) => count + 1, 0)
  // The query starts only after the transition: one that suspended inside it would hold up every other hook.
  useEffect(() => {
    if (held) return release()
    if (!isServerPass.current) return
    isServerPass.current = false
    render()
  }, [held, release])
  return isServerPass.current
}
