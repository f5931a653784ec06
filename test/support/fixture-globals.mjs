// The fixture page's script: what a test's `page.evaluate` finds on `window`.
import * as tanstack from '@tanstack/db'
import * as React from 'react'
import * as ReactDOM from 'react-dom/client'
import * as streamdb from 'streamdb'
import * as streamdbReact from 'streamdb/react'
import { z } from 'zod'
import { plainRow, plainRows, rowsByKey } from './rows.mjs'
import { sleep, until } from './wait.mjs'

Object.assign(window, { streamdb, streamdbReact, tanstack, z, React, ReactDOM })
Object.assign(window, { plainRow, plainRows, rowsByKey, sleep, until })
