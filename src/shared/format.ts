/** "1,234,567". */
export const formatCount = (count: number): string => String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",")

/** "1,234,567", "0.0035", "12.75". */
export const formatAmount = (amount: number): string =>
  Math.abs(amount) >= 1000 ? formatCount(amount) : String(Number(amount.toPrecision(5)))

const short = (value: number): string => (value >= 100 ? formatCount(value) : String(Number(value.toPrecision(2))))

/** "0.4ms", "250ms", "3.5s", "2m 5s", "1h 20m", "3d 4h". */
export const formatMillis = (millis: number): string => {
  if (millis < 999.5) return `${short(millis)}ms`
  const seconds = Math.round(millis / 1000)
  if (seconds < 60) return `${short(millis / 1000)}s`
  const [large, small] =
    seconds < 3600
      ? [`${Math.floor(seconds / 60)}m`, `${seconds % 60}s`]
      : seconds < 86_400
        ? [`${Math.floor(seconds / 3600)}h`, `${Math.floor(seconds / 60) % 60}m`]
        : [`${Math.floor(seconds / 86_400)}d`, `${Math.floor(seconds / 3600) % 24}h`]
  return small.startsWith("0") ? large : `${large} ${small}`
}

/** "1,200/s", "3.5/s", "12/min", "4/h". */
export const formatRate = (perSecond: number): string => {
  if (perSecond >= 1) return `${short(perSecond)}/s`
  return perSecond * 60 >= 1 ? `${short(perSecond * 60)}/min` : `${short(perSecond * 3600)}/h`
}
