// Calls the body of a JavaScript function as BigQuery does: in a context that has only the language
// and the library, with BYTES as base64. Takes {parameters, body, records, rows}, where
// {record: i} in a row stands for records[i], and prints the results.
const { readFileSync } = require("node:fs");
const vm = require("node:vm");

const { parameters, body, records, rows } = JSON.parse(readFileSync(0, "utf8"));
const library = readFileSync(require.resolve("../../readers/js"), "utf8");
const call = vm.runInNewContext(`${library}\n(function (${parameters}) { ${body} })`);
const filled = (value) => (value?.record === undefined ? value : records[value.record]);
console.log(JSON.stringify(rows.map((row) => call(...row.map(filled)))));
