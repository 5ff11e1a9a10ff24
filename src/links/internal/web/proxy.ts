const variable = (name: string): string | undefined => process.env[name] || process.env[name.toUpperCase()]

/** As curl does, takes a proxy with no scheme for an HTTP one. */
const withScheme = (proxy: string = ""): string => (proxy === "" || proxy.includes("://") ? proxy : `http://${proxy}`)

/** The proxies that the environment names, empty where there is none. */
export const proxyVariables = (): { readonly httpProxy: string; readonly httpsProxy: string } => ({
  httpProxy: withScheme(variable("http_proxy")),
  httpsProxy: withScheme(variable("https_proxy"))
})

/** What is wrong with the proxy variables, if anything. */
export const proxyMistake = (): string | undefined => {
  const bad = Object.values(proxyVariables()).find(
    (proxy) => proxy !== "" && !(/^https?:/i.test(proxy) && URL.canParse(proxy))
  )
  return bad && `cannot use the proxy "${bad}". Set http_proxy and https_proxy to a URL like http://proxy.example:3128.`
}
