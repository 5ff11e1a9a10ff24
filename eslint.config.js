import js from "@eslint/js"
import { defineConfig } from "eslint/config"
import globals from "globals"
import tseslint from "typescript-eslint"

// Top to bottom. A folder may import from the rows below its own, and from no other folder.
const layers = [["cli"], ["batch", "links"], ["devices", "promise"], ["threads"], ["internal"], ["core"]]

const everywhere = [
  { regex: "^effect/internal", message: "Use Effect's public modules." },
  { regex: "^(effect|@effect/platform|@effect/platform-node)$", message: "Import by module: barrels load slowly." }
]
const effectAlone = { regex: "^(?!\\.|effect/)", message: "The core depends on effect alone." }

const layerRules = layers.flatMap((row, depth) =>
  row.map((folder) => {
    const forbidden = layers
      .slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder && other !== "internal")
    const upward = { regex: `^(\\.\\./)+(${forbidden.join("|")})/`, message: "Imports point down the layer list." }
    const sharedInternal = { regex: "^\\.\\./(\\.\\./)*internal/", message: "The core cannot use src/internal." }
    const patterns = [...everywhere, upward, ...(folder === "core" ? [effectAlone, sharedInternal] : [])]
    return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } }
  })
)

export default defineConfig(
  { ignores: ["dist"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", varsIgnorePattern: "^_" }],
      "@typescript-eslint/no-namespace": ["error", { allowDeclarations: true }]
    }
  },
  { files: ["src/**"], rules: { "@typescript-eslint/explicit-module-boundary-types": "error" } },
  layerRules
)
