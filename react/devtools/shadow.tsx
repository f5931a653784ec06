import { useEffect, useState } from 'react'
import type { ReactNode } from 'react'
import { createPortal } from 'react-dom'
import { STYLES } from './styles'

/** Renders into a shadow root at the end of the body, where no style or transform of the app reaches. */
export function Shadow({ children }: { children: ReactNode }): ReactNode {
  const [root, setRoot] = useState<ShadowRoot>()
  useEffect(() => {
    const host = document.createElement('streamdb-devtools')
    const shadow = host.attachShadow({ mode: 'open' })
    // Unlike a <style> element, this needs no exception in a Content Security Policy.
    const sheet = new CSSStyleSheet()
    sheet.replaceSync(STYLES)
    shadow.adoptedStyleSheets = [sheet]
    document.body.append(host)
    setRoot(shadow)
    return () => host.remove()
  }, [])
  return root ? createPortal(children, root) : null
}
