export const size = 100

export const embed = async (rows) => {
  const response = await fetch(process.env.SERVICE, { method: "POST", body: JSON.stringify(rows) })
  return response.json()
}
