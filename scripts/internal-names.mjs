import { join } from 'node:path'
import ts from 'typescript'
import { entrySources, root } from './paths.mjs'

/**
 * The names that only members of our unexported classes have. An app's bundler cannot shorten those, so the build
 * does. A name is left alone if any type, object, string or dependency has it too, as it may then be stored or seen.
 */
export function internalNames() {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile)
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const entries = Object.values(entrySources)
  const program = ts.createProgram(entries, options)
  const exported = new Set(
    entries.flatMap((entry) => {
      const checker = program.getTypeChecker()
      const module = checker.getSymbolAtLocation(program.getSourceFile(entry))
      return checker.getExportsOfModule(module).map(({ name }) => name)
    }),
  )
  const [internal, shared] = [new Set(), new Set()]
  for (const file of program.getSourceFiles()) {
    const visit = (node) => {
      if (ts.isStringLiteralLike(node)) shared.add(node.text)
      const isMember = ts.isClassElement(node) || ts.isTypeElement(node) || ts.isObjectLiteralElement(node)
      if (isMember && node.name && ts.isIdentifier(node.name)) {
        const { parent } = node
        const isOurs = !file.isDeclarationFile && ts.isClassDeclaration(parent)
        ;(isOurs && !exported.has(parent.name.text) ? internal : shared).add(node.name.text)
      }
      ts.forEachChild(node, visit)
    }
    visit(file)
  }
  return [...internal].filter((name) => !shared.has(name))
}
