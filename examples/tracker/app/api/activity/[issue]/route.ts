import { activityOf } from '@/server/activity'
import { sessionOf } from '@/server/session'
import { userOf } from '@/shared/session'

export async function GET(request: Request, { params }: RouteContext<'/api/activity/[issue]'>) {
  const session = sessionOf(request.headers)
  if (!session) return new Response(null, { status: 401 })
  const activity = await activityOf((await params).issue, userOf(session))
  return Response.json(activity, { headers: { 'cache-control': 'no-store' } })
}
