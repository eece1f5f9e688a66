/** Says what to change, for the errors of etcd and of the runtime's TLS that do not. */

/** The first that matches holds. */
const ADVICE: readonly (readonly [RegExp, string])[] = [
  [
    /CaUsedAsEndEntity/,
    "its certificate is marked as a CA. Issue etcd's --cert-file with basicConstraints=CA:FALSE",
  ],
  [
    /UnknownIssuer|BadSignature/,
    "its certificate is not signed by a CA that this server trusts. Give its CA as etcd_ca_file",
  ],
  [
    /not valid for name|NotValidForName/,
    "its certificate does not have this name or address as a subjectAltName. " +
    "Add it there, or use one that it has in etcd_endpoints",
  ],
  [
    /peer certificate.*(expired|not valid yet|NotValidYet)/i,
    "its certificate is not valid at this time. Renew it, or set this host's clock",
  ],
  [
    /peer certificate.*(extended key usage|InvalidPurpose)/,
    "its certificate is not for a server. Issue it with extendedKeyUsage=serverAuth,clientAuth",
  ],
  [
    /peer certificate.*UnsupportedCertVersion/,
    "its certificate is of version 1. Issue it with a subjectAltName, which makes it version 3",
  ],
  [
    /peer certificate.*UnsupportedCriticalExtension/,
    "its certificate has a critical extension that is not understood. Issue it without that",
  ],
  [
    /peer certificate.*Unsupported\w*SignatureAlgorithm/,
    "its certificate has a kind of signature that is not accepted. Sign it with SHA-256",
  ],
  [
    /alert: (BadCertificate|CertificateRequired|CertificateExpired|UnknownCA)/,
    "it wants a client certificate that its --trusted-ca-file has signed, that has not expired, " +
    "and that allows clientAuth. Give one as etcd_cert_file",
  ],
  [
    /InvalidContentType|tls handshake eof/,
    "it did not answer with TLS. If it has none, write http:// in etcd_endpoints",
  ],
  [
    // The gateway is a client of its own member, and shows that member's certificate.
    /^(connection closed$|connection error: desc)/,
    "its JSON gateway cannot reach it. With --client-cert-auth, etcd's own --cert-file needs " +
    "extendedKeyUsage=serverAuth,clientAuth and a signature of its --trusted-ca-file",
  ],
  [
    /CommonName/,
    "with authentication on, it refuses a client certificate that has a CN. " +
    "Issue etcd_cert_file without one, and set etcd_user",
  ],
  [/user name is empty/, "it wants a login. Set etcd_user and etcd_password_file"],
  [/invalid user ID or password/, "it does not accept etcd_user with etcd_password_file"],
  [/permission denied$/, "it denies access. Give etcd_user a role with readwrite on etcd_prefix"],
  [
    /database space exceeded/,
    "it is full. Run etcdctl compact, defrag and alarm disarm, and set --auto-compaction-retention",
  ],
  [
    /^404 page not found/,
    "it has no JSON gateway here. Use etcd's client port, and set enable-grpc-gateway to true",
  ],
];

/** An etcd with TLS gives no answer at all to plain HTTP. */
const HUNG_UP = /closed before message completed|reset by peer/;

/** The error's own words stay, for whoever searches for them. */
export function diagnosis(endpoint: string, error: string): string {
  const advice = endpoint.startsWith("http:") && HUNG_UP.test(error)
    ? "it hung up. If it uses TLS, write https:// in etcd_endpoints"
    : ADVICE.find(([pattern]) => pattern.test(error))?.[1];
  return advice === undefined ? error : `${advice} (${error})`;
}
