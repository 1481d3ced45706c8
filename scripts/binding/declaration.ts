/** Reads the TypeScript declaration of the addon, and says what each part of it is in C++. */
import { readFileSync } from 'node:fs';
import ts from 'typescript';

/** The interfaces whose members the addon exports. Only the types that they use are generated. */
const ROOTS = ['Addon', 'Surveyor', 'Kernel'];
/** The engine defines these enumerations itself. The generated code names each value, so the two must agree. */
const ENGINE_ENUMS = ['Codec', 'EventKind', 'CarriageKind'];

const SCALARS: Readonly<Partial<Record<string, string>>> = {
  void: 'void',
  boolean: 'bool',
  number: 'double',
  string: 'std::string',
  Uint8: 'uint8_t',
  Uint16: 'uint16_t',
  Uint32: 'uint32_t',
  Uint64: 'uint64_t',
  Int32: 'int32_t',
  Int64: 'int64_t',
  Handle: 'Handle',
  Seconds: 'Nanos',
  UnixSeconds: 'Date',
  Uint8Array: 'Bytes',
  Buffer: 'Buffer',
  Float64Array: 'Float64Array',
  '() => void': 'Callback',
};

/** A key of an object, or a parameter of a method. */
export interface Field {
  readonly key: string;
  /** The type in C++. */
  readonly type: string;
  readonly optional: boolean;
  /** The only value that the key can have, as in `kind: 'bytes'`. Such a key has no member in C++. */
  readonly constant?: string;
}

export interface Method {
  readonly key: string;
  readonly parameters: readonly Field[];
  readonly result: string;
  /** A property is computed once, when the addon is loaded. */
  readonly property: boolean;
  /** The method runs with the first worker's lock held. */
  readonly locked: boolean;
}

export type Definition = { readonly name: string } & (
  | { readonly kind: 'enum'; readonly values: readonly string[]; readonly inEngine: boolean }
  | { readonly kind: 'struct'; readonly fields: readonly Field[] }
  | { readonly kind: 'alias'; readonly type: string }
  | { readonly kind: 'class'; readonly methods: readonly Method[]; readonly root: boolean }
);

type Named = ts.InterfaceDeclaration | ts.TypeAliasDeclaration;

/** Returns the definitions in an order in which each follows those that it uses. */
export function readDeclaration(paths: readonly string[]): Definition[] {
  const files = paths.map((path) =>
    ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true),
  );
  return new Translator(files.flatMap((file) => file.statements.filter(isNamed))).translate();
}

class Translator {
  private readonly definitions = new Map<string, Definition>();

  constructor(private readonly declared: readonly Named[]) {}

  translate(): Definition[] {
    for (const root of this.declared) if (ROOTS.includes(root.name.text)) this.named(root);
    return [...this.definitions.values()];
  }

  private find(name: ts.Node): Named {
    return this.declared.find((each) => each.name.text === name.getText()) ?? refuse(name, 'is not declared');
  }

  private define(definition: Definition): string {
    this.definitions.set(definition.name, definition);
    return definition.name;
  }

  private named(declaration: Named): string {
    const name = declaration.name.text;
    if (ts.isTypeAliasDeclaration(declaration)) {
      const type = this.type(declaration.type, name);
      return type === name ? name : this.define({ kind: 'alias', name, type });
    }
    const members = this.members(declaration);
    if (!members.some(ts.isMethodSignature)) return this.struct(name, members);
    const methods = members.map((member) => this.method(member, hasTag(declaration, 'locked')));
    return `std::shared_ptr<${this.define({ kind: 'class', name, methods, root: ROOTS.includes(name) })}>`;
  }

  /** The members of the interfaces that it extends come first. */
  private members(declaration: Named): ts.TypeElement[] {
    if (!ts.isInterfaceDeclaration(declaration)) return refuse(declaration.name, 'must be an interface');
    const bases = declaration.heritageClauses?.flatMap((clause) => clause.types) ?? [];
    return [...bases.flatMap((base) => this.members(this.find(base))), ...declaration.members];
  }

  private struct(name: string, members: readonly ts.TypeElement[]): string {
    const fields = members.map((member) =>
      ts.isPropertySignature(member) ? this.field(member, name) : refuse(member, 'must be a property'),
    );
    return this.define({ kind: 'struct', name, fields });
  }

  private field(node: ts.PropertySignature | ts.ParameterDeclaration, owner: string): Field {
    const key = node.name.getText();
    const declared = node.type ?? refuse(node, 'needs a type');
    const constant = literalOf(declared);
    if (constant !== undefined) return { key, type: 'std::string', optional: false, constant };
    const type = this.type(declared, owner + capitalise(key));
    if (type.startsWith('std::optional<')) return { key, type, optional: true };
    if (!node.questionToken) return { key, type, optional: false };
    // An absent flag is false, which spares C++ a third state.
    return { key, type: type === 'bool' ? type : `std::optional<${type}>`, optional: true };
  }

  private method(member: ts.TypeElement, lockedByDefault: boolean): Method {
    if (!ts.isMethodSignature(member) && !ts.isPropertySignature(member)) return refuse(member, 'must be a method');
    const key = member.name.getText();
    const owner = capitalise(key);
    const constructs = member.type && ts.isConstructorTypeNode(member.type) ? member.type : undefined;
    const signature = ts.isMethodSignature(member) ? member : constructs;
    return {
      key,
      parameters: signature?.parameters.map((parameter) => this.field(parameter, owner)) ?? [],
      result: this.type((signature ?? member).type ?? refuse(member, 'needs a type'), `${owner}Result`),
      property: signature === undefined,
      locked: lockedByDefault && !hasTag(member, 'unlocked'),
    };
  }

  /** `name` is given to the type if it is an object or an enumeration that is written in place. */
  private type(node: ts.TypeNode, name: string): string {
    const scalar = SCALARS[node.getText()];
    if (scalar !== undefined) return scalar;
    if (ts.isParenthesizedTypeNode(node)) return this.type(node.type, name);
    if (ts.isTypeOperatorNode(node) && node.operator === ts.SyntaxKind.ReadonlyKeyword) {
      return this.type(node.type, name);
    }
    if (ts.isArrayTypeNode(node)) return `std::vector<${this.type(node.elementType, name)}>`;
    if (ts.isTupleTypeNode(node) && node.elements[0] && new Set(node.elements.map(textOf)).size === 1) {
      return `std::array<${this.type(node.elements[0], name)}, ${node.elements.length}>`;
    }
    if (ts.isTypeLiteralNode(node)) return this.struct(name, node.members);
    if (ts.isUnionTypeNode(node)) return this.union(node.types, name);
    if (!ts.isTypeReferenceNode(node)) return refuse(node, 'has no counterpart in C++');
    const narrowed = node.typeName.getText() === 'Exclude' ? node.typeArguments?.[0] : undefined;
    return narrowed ? this.type(narrowed, name) : this.named(this.find(node));
  }

  private union(choices: readonly ts.TypeNode[], name: string): string {
    const given = choices.filter((choice) => choice.kind !== ts.SyntaxKind.UndefinedKeyword);
    if (given.length < choices.length) return `std::optional<${this.union(given, name)}>`;
    const values = choices.map(literalOf);
    if (values.every((value) => value !== undefined)) {
      return this.define({ kind: 'enum', name, values, inEngine: ENGINE_ENUMS.includes(name) });
    }
    if (choices.length === 1 && choices[0]) return this.type(choices[0], name);
    const types = choices.map((choice) =>
      ts.isTypeReferenceNode(choice) ? this.type(choice, name) : refuse(choice, 'needs a name to be in a union'),
    );
    return `std::variant<${types.join(', ')}>`;
  }
}

function isNamed(node: ts.Node): node is Named {
  return ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node);
}

function hasTag(node: ts.Node, name: string): boolean {
  return ts.getJSDocTags(node).some((tag) => tag.tagName.text === name);
}

function literalOf(node: ts.TypeNode): string | undefined {
  return ts.isLiteralTypeNode(node) && ts.isStringLiteral(node.literal) ? node.literal.text : undefined;
}

function textOf(node: ts.Node): string {
  return node.getText();
}

function capitalise(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function refuse(node: ts.Node, why: string): never {
  const file = node.getSourceFile();
  const { line } = file.getLineAndCharacterOfPosition(node.getStart());
  throw new Error(`${file.fileName}:${line + 1}: \`${node.getText()}\` ${why}`);
}
