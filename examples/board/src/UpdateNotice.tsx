import { useEffect } from 'react'
import { useRegisterSW } from 'virtual:pwa-register/react'
import { db } from './db'

/** Registers the service worker, and offers a new version of the app once it has been downloaded. */
export function UpdateNotice() {
  // The plugin's own reload would not wait for `close()`, and it passes over a first visit's tab.
  const { needRefresh, updateServiceWorker } = useRegisterSW({ onNeedReload() {} })
  const [updateWaits] = needRefresh

  useEffect(() => {
    if (!updateWaits) return
    const reload = () => void db.close().finally(() => location.reload())
    navigator.serviceWorker.addEventListener('controllerchange', reload)
    return () => navigator.serviceWorker.removeEventListener('controllerchange', reload)
  }, [updateWaits])

  if (!updateWaits) return null
  return (
    <div className="notice" role="status">
      <p>
        <strong>A new version is ready</strong>
        <span>Changes that have not synced yet are kept.</span>
      </p>
      <button className="primary" onClick={() => void updateServiceWorker()}>
        Update
      </button>
    </div>
  )
}
