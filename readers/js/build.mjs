// Joins the modules of src/ into single files that can be copied. They are checked in, so that
// nobody needs a build to use them. With --check, this fails if one of them is out of date.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { rollup } from "rollup";

const ENTRIES = [
  { source: "src/reader.mjs", stem: "dpset", global: "dpset" },
  { source: "src/encoder/index.mjs", stem: "encoder", global: "dpsetEncoder" },
];

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));

/** Makes a script fill `exports` where there is one, and define its global anywhere else. */
function universal(script, global) {
  const ending = `})(typeof exports === "object" ? exports : {});
// In a project with "type": "module" this file is a module, whose \`var\` is no global.
if (typeof exports !== "object" && typeof globalThis === "object") {
  globalThis.${global} = ${global};
}
`;
  return script.replace(/\}\)\(\{\}\);\n$/, ending);
}

async function filesOf({ source, stem, global }) {
  const onwarn = (warning) => {
    throw new Error(warning.message);
  };
  const bundle = await rollup({ input: pathOf(source), onwarn });
  const banner = `// Generated from ${source} by \`npm run build\`. Do not edit.\n`;
  const code = async (options) => (await bundle.generate({ banner, ...options })).output[0].code;
  return [
    [`${stem}.js`, universal(await code({ format: "iife", name: global }), global)],
    [`${stem}.mjs`, await code({ format: "es" })],
  ];
}

for (const entry of ENTRIES) {
  for (const [name, code] of await filesOf(entry)) {
    if (!process.argv.includes("--check")) writeFileSync(pathOf(name), code);
    else if (readFileSync(pathOf(name), "utf8") !== code) {
      throw new Error(`${name} is out of date; run \`npm run build\` in readers/js`);
    }
  }
}
