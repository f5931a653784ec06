import * as core from 'streamdb'
import * as server from 'streamdb/server'
import { appOn } from './app.mjs'

export const today = appOn({ ...core, ...server })
