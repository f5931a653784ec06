/** Every instance of the app needs the same values. The start command sets all three. */
export function setting(name: 'DATABASE_FILE' | 'SESSION_SECRET' | 'RECORDS_DIR'): string {
  const value = process.env[name]
  if (!value) throw new Error(`Set the environment variable ${name}.`)
  return value
}
