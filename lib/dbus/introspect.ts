/** The XML that Introspect returns. Every name in it is ours, so nothing needs escaping. */
import type { Arguments, Interface, PropertyDeclaration } from "./interface.ts";
import { BUS } from "./names.ts";

type Attributes = Readonly<Record<string, string | undefined>>;

function element(tag: string, attributes: Attributes, children: readonly string[] = []): string {
  const start = tag + Object.entries(attributes).filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${value}"`).join("");
  if (children.length === 0) return `<${start}/>`;
  return `<${start}>\n${children.join("\n").replace(/^/gm, "  ")}\n</${tag}>`;
}

function annotations(member: Pick<PropertyDeclaration<never>, "deprecated" | "changes">): string[] {
  const annotation = (name: string, value: string | true | undefined): string[] =>
    value ? [element("annotation", { name: `${BUS}.${name}`, value: String(value) })] : [];
  return [
    ...annotation("Property.EmitsChangedSignal", member.changes),
    ...annotation("Deprecated", member.deprecated),
  ];
}

function argumentsOf(args: Arguments = {}, direction?: string): string[] {
  return Object.entries(args).map(([name, type]) =>
    element("arg", { direction, type, name: name.startsWith("_") ? undefined : name })
  );
}

function describe<Target>(declared: Interface<Target>): string {
  const methods = [...declared.methods].map(([name, method]) =>
    element("method", { name }, [
      ...argumentsOf(method.args, "in"),
      ...argumentsOf(method.results, "out"),
      ...annotations(method),
    ])
  );
  const signals = Object.entries(declared.signals ?? {}).map(([name, signal]) =>
    element("signal", { name }, [...argumentsOf(signal.args), ...annotations(signal)])
  );
  const properties = [...declared.properties ?? []].map(([name, property]) => {
    const access = (property.get ? "read" : "") + (property.set ? "write" : "");
    return element("property", { name, type: property.type, access }, annotations(property));
  });
  const members = [...methods, ...signals, ...properties, ...annotations(declared)];
  return element("interface", { name: declared.name }, members);
}

export function introspection<Target>(
  path: string,
  interfaces: readonly Interface<Target>[],
  children: readonly string[],
): string {
  const nodes = children.map((name) => element("node", { name }));
  return '<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"\n' +
    ' "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">\n' +
    `${element("node", { name: path }, [...interfaces.map(describe), ...nodes])}\n`;
}
