import { sha1 } from "@noble/hashes/legacy.js"
import { encodeBase64, encodeLatin1 } from "./bytes.js"
import { inThisRealm } from "./realms.js"

/** The SHA-1 digest of ASCII text, in base64. WebCrypto has it too, but only behind a Promise. */
export const sha1Base64 = (text: string): string => encodeBase64(sha1(inThisRealm(encodeLatin1(text))))
