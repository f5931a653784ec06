/** Every instance of the app needs the same values. The start command sets both. */
export function setting(name: 'DATABASE_FILE' | 'SESSION_SECRET'): string {
  const value = process.env[name]
  if (!value) throw new Error(`Set the environment variable ${name}.`)
  return value
}
