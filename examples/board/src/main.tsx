import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import '../../shared/base.css'
import { App } from './App'
import './board.css'

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
)
