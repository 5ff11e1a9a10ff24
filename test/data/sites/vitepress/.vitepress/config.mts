const rewrites = { "packages/:name/docs/:page*": ":name/:page*", "old.md": "moved/new.md" }

export default {
  base: "/base/",
  srcDir: "src",
  srcExclude: ["parts/**"],
  ignoreDeadLinks: true,
  rewrites,
  themeConfig: { sidebar: { "/guide/": { base: "/guide/", items: [] } } }
} satisfies object
