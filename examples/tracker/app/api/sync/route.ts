export { sync as GET, sync as POST } from '@/server/sync'
