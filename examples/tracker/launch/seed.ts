import { randomUUID } from 'node:crypto'
import { checkOrRegister } from '../server/accounts'
import { addProject, setRole, streamOf } from '../server/projects'
import { sync } from '../server/sync'
import type { Context } from '../shared/mutators'
import { SAMPLE_ACCOUNTS, SAMPLE_PASSWORD } from '../shared/samples'
import type { Issue } from '../shared/schema'

interface Sample extends Pick<Issue, 'title' | 'description' | 'labels' | 'author'> {
  voters?: string[]
  comments?: [author: string, text: string][]
}

const WEBSITE: Sample[] = [
  {
    title: 'Write the page on pricing',
    description: 'One table, with the limits of each plan.',
    labels: ['docs'],
    author: 'ann',
  },
  {
    title: 'Add a dark theme',
    description: 'Follow the system’s setting. The logo needs a light version.',
    labels: ['feature', 'design'],
    author: 'ben',
    voters: ['ben'],
  },
  {
    title: 'Search finds nothing for words with accents',
    description: 'A search for “cafe” should find “café”.',
    labels: ['bug'],
    author: 'ben',
    voters: ['ann', 'ben'],
    comments: [
      ['ann', 'The index keeps the accents, and the query drops them.'],
      ['ben', 'Then both should go through the same function.'],
    ],
  },
  {
    title: 'Try the tracker offline',
    description:
      'Sign in as another user in a private window. Tick “Work offline” in both, add an issue in each, and untick it. Both issues get their own number.\n\nThen comment on an issue offline while the other user closes it, to see a write refused.',
    labels: [],
    author: 'ann',
    voters: ['ann'],
  },
]

const WINTER_LAUNCH: Sample[] = [
  { title: 'Draft the announcement', description: 'Not public yet.', labels: ['docs'], author: 'ann' },
]

const as = (user: string): Context => ({ user, role: 'member', onServer: true })
const fresh = () => ({ id: randomUUID(), createdAt: new Date().toISOString() })

/** Runs the app's own mutators, as a job or a webhook would. */
async function addIssues(project: string, samples: Sample[]): Promise<void> {
  const stream = streamOf(project)
  for (const { author, voters = [], comments = [], ...fields } of samples) {
    const issue = { ...fresh(), ...fields }
    await sync.mutate(stream, 'openIssue', issue, as(author))
    for (const user of voters) await sync.mutate(stream, 'vote', { id: issue.id, up: true }, as(user))
    for (const [user, text] of comments) {
      await sync.mutate(stream, 'comment', { ...fresh(), issueId: issue.id, text }, as(user))
    }
  }
}

/** Makes the sample accounts and projects, unless an earlier start has. */
export async function seed(): Promise<void> {
  if (!(await addProject('website', 'Website', 'ann'))) return
  for (const { user } of SAMPLE_ACCOUNTS) await checkOrRegister(user, SAMPLE_PASSWORD)
  await setRole('website', 'ben', 'member')
  await setRole('website', 'cleo', 'guest')
  await addIssues('website', WEBSITE)
  await addProject('winter-launch', 'Winter launch', 'ann')
  await addIssues('winter-launch', WINTER_LAUNCH)
  await sync.close()
}
