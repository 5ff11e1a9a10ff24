export default async function call(id) {
  const response = await fetch(`${process.env.SERVICE}/${id}`)
  const body = await response.text()
  if (!response.ok) throw Object.assign(new Error(body), { status: response.status, headers: response.headers })
  return body
}
