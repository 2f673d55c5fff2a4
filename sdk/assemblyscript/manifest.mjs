// A transform for the compiler. It writes the module's custom section from the hook's calls of
// `about` and the parameter functions, and refuses an entry that takes the wrong context.
import entries from "./generated/entries.mjs";

const PARAMS = ["textParam", "numberParam", "flagParam"];

export default class Manifest {
  afterParse(parser) {
    const sources = parser.sources.filter((source) => !source.isLibrary);
    this.lines = sources.flatMap((source) => source.statements).flatMap(describe);
  }

  afterCompile(module) {
    const text = this.lines.map((line) => `${line}\n`).join("");
    module.addCustomSection("rnshook", new TextEncoder().encode(text));
  }
}

function describe(statement) {
  if (Object.hasOwn(entries, statement.name?.text) && statement.signature) {
    return describeEntry(statement);
  }
  const values = statement.declarations?.map((declaration) => declaration.initializer);
  return (values ?? [statement.expression]).flatMap(describeCall);
}

function describeEntry({ name, signature }) {
  const { point, context } = entries[name.text];
  let type = signature.parameters[0]?.type.name;
  while (type?.next) type = type.next;
  if (type?.identifier.text !== context) throw new Error(`${name.text} must take a ${context}`);
  return context === "Packet" ? [`lazy_hash=${point}`] : [];
}

/** Looks inside casts and parentheses too, as in `<u8>numberParam(…)`. */
function describeCall(node) {
  if (!node) return [];
  if (!node.args) return describeCall(node.expression);
  const callee = node.expression?.text ?? node.expression?.property?.text;
  const literal = (index) => {
    const value = node.args.at(index)?.value;
    if (typeof value !== "string") throw new Error(`${callee} needs plain string literals`);
    return value.replace(/\s/g, " ");
  };
  if (PARAMS.includes(callee)) return [`param=${[0, 1, -1].map(literal).join("\t")}`];
  if (callee !== "about") return node.args.flatMap(describeCall);
  return [`about=${literal(0)}`, ...(node.args.length > 1 ? [`role=${literal(1)}`] : [])];
}
