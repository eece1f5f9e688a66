export const RELEASE: string = "2.0.0";

/** `deno task compile` sets this global when it had to use the third-party runtime. */
const offline: boolean = "mandosOfflineBuild" in globalThis;

export const VERSION: string = offline ? `${RELEASE}+offline` : RELEASE;
