import { createRoot } from 'react-dom/client'
import '../../shared/base.css'
import { Checklist } from './Checklist'

createRoot(document.getElementById('root')!).render(<Checklist />)
