const steps = []

/** Runs after the current test, latest first. */
export function afterTest(step) {
  steps.push(step)
}

export async function cleanUp() {
  while (steps.length > 0) await steps.pop()()
}
