import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import '../../shared/base.css'
import { App } from './App'
import { sendInBackground } from './background'
import './board.css'

sendInBackground()

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
)
