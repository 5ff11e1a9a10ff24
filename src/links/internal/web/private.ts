import * as Effect from "effect/Effect"
import dns from "node:dns/promises"
import { BlockList, isIP } from "node:net"

// What IANA's special-purpose registries mark as not reachable from the internet, and multicast.
const ranges = `0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16
  198.18.0.0/15 224.0.0.0/3 ::/96 64:ff9b:1::/48 fc00::/7 fe80::/10 fec0::/10 ff00::/8`

const familyOf = (address: string): "ipv4" | "ipv6" => (address.includes(":") ? "ipv6" : "ipv4")

// It matches an IPv4 address in IPv6 form against the IPv4 ranges.
const blockList = new BlockList()
for (const [address, bits] of ranges.split(/\s+/).map((range) => range.split("/"))) {
  blockList.addSubnet(address!, Number(bits), familyOf(address!))
}

const addressIn = (hostname: string): string | undefined => {
  const bare = hostname.replace(/^\[|\]$/g, "")
  return isIP(bare) === 0 ? undefined : bare
}

/** Whether a URL's host name is private by its spelling alone. */
export const isPrivateHost = (hostname: string): boolean => {
  const address = addressIn(hostname)
  return address === undefined
    ? /(^|\.)(localhost|local|internal|home\.arpa)\.?$/.test(hostname)
    : blockList.check(address, familyOf(address))
}

/** Also asks where a name leads. One that does not resolve is left for the request to report, or a proxy to resolve. */
export const leadsToPrivate = (hostname: string): Effect.Effect<boolean> => {
  if (isPrivateHost(hostname)) return Effect.succeed(true)
  if (addressIn(hostname) !== undefined) return Effect.succeed(false)
  return Effect.match(
    Effect.tryPromise(() => dns.lookup(hostname, { all: true })),
    { onFailure: () => false, onSuccess: (found) => found.some(({ address }) => isPrivateHost(address)) }
  )
}
