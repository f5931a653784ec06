import { JestAsymmetricMatchers, JestChaiExpect, JestExtend } from '@vitest/expect'
import * as chai from 'chai'

for (const plugin of [JestExtend, JestChaiExpect, JestAsymmetricMatchers]) chai.use(plugin)

/** As much of Vitest as the tests of pure modules use. Each test is added to `tests`. */
export function testApi(tests) {
  const test = (_name, ...rest) => tests.push(rest.find((each) => typeof each === 'function'))
  test.each = (cases) => (name, run) => cases.forEach((each) => test(name, () => run(...[each].flat())))
  return { test, it: test, describe: (_name, define) => define(), expect: chai.expect }
}
