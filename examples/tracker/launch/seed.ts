import { positionBetween } from 'streamdb/schema'
import { checkOrRegister } from '../server/accounts'
import { WORKSPACE } from '../server/log'
import { contextOf, sync } from '../server/sync'
import { newRow } from '../shared/mutators'
import { SAMPLE_ACCOUNTS, SAMPLE_PASSWORD } from '../shared/samples'
import type { Issue } from '../shared/schema'

interface Sample extends Partial<Issue> {
  title: string
  author: string
  comments?: [author: string, text: string][]
}

const WEBSITE: Sample[] = [
  {
    title: 'Try the tracker offline',
    description:
      'Sign in as another user in a private window, and open this issue in both.\n\nTick “Work offline” in one, type here in both, and untick it. Both edits stay.',
    author: 'ann',
    voters: ['ann'],
  },
  {
    title: 'Search finds nothing for words with accents',
    description: 'A search for “cafe” should find “café”.',
    labels: ['bug'],
    author: 'ben',
    assignee: 'ann',
    voters: ['ann', 'ben'],
    comments: [
      ['ann', 'The index keeps the accents, and the query drops them.'],
      ['ben', 'Then both should go through the same function.'],
    ],
  },
  {
    title: 'Add a dark theme',
    description: 'Follow the system’s setting. The logo needs a light version.',
    labels: ['feature', 'design'],
    author: 'ben',
    assignee: 'ben',
    voters: ['ben'],
  },
  {
    title: 'Write the page on pricing',
    description: 'One table, with the limits of each plan.',
    labels: ['docs'],
    author: 'ann',
  },
  { title: 'Rethink the navigation', description: 'Not ready to show yet.', author: 'ann', draft: true },
]

const WINTER_LAUNCH: Sample[] = [
  {
    title: 'Write the announcement',
    description: 'Not public yet.',
    labels: ['docs'],
    author: 'ann',
    assignee: 'ann',
  },
]

/** Runs the app's own mutators, as a job or a webhook would. */
async function addProject(name: string, roles: Record<string, 'member' | 'guest'>, samples: Sample[]) {
  const project = crypto.randomUUID()
  await sync.mutate(WORKSPACE, 'createProject', { id: project, name }, contextOf('ann'))
  for (const [user, role] of Object.entries(roles)) {
    await sync.mutate(WORKSPACE, 'setRole', { project, user, role }, contextOf('ann'))
  }
  let position: string | undefined
  for (const { author, voters = [], comments = [], ...fields } of samples) {
    position = positionBetween(position)
    const issue = { ...newRow(), project, position, draft: false, ...fields }
    await sync.mutate(WORKSPACE, 'createIssue', issue, contextOf(author))
    for (const user of voters)
      await sync.mutate(WORKSPACE, 'vote', { id: issue.id, up: true }, contextOf(user))
    for (const [user, text] of comments) {
      await sync.mutate(WORKSPACE, 'comment', { ...newRow(), issueId: issue.id, text }, contextOf(user))
    }
  }
}

/** Makes the sample accounts and projects, unless an earlier start has. */
export async function seed(): Promise<void> {
  if (await sync.read(WORKSPACE, (tx) => !tx.projects.find({}).length)) {
    for (const { user } of SAMPLE_ACCOUNTS) await checkOrRegister(user, SAMPLE_PASSWORD)
    await addProject('Website', { ben: 'member', cleo: 'guest' }, WEBSITE)
    await addProject('Winter launch', {}, WINTER_LAUNCH)
  }
  await sync.close()
}
