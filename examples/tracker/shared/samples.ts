/** The accounts that a first start makes. */
export const SAMPLE_PASSWORD = 'sample-password'
export const SAMPLE_ACCOUNTS = [
  { user: 'ann', about: 'Owns both projects' },
  { user: 'ben', about: 'A member of Website' },
  { user: 'cleo', about: 'A guest in Website, who can only read' },
]
