export const RELEASE: string = "2.2.0";

/** `deno task compile` sets this global when it had to use the third-party runtime. */
export const OFFLINE_BUILD: boolean = "mandosOfflineBuild" in globalThis;

export const VERSION: string = OFFLINE_BUILD ? `${RELEASE}+offline` : RELEASE;
