/** An nginx whose every answer can be traced to its own request. */
import { startNginx } from "../support/nginx.js"
import { freePorts } from "../support/process.js"
import { seeded } from "../support/seeded.js"

export const FILE = Buffer.from(seeded(0).bytes(512 * 1024))

export const startServer = async () => {
  const [inner] = await freePorts(1)
  return startNginx({
    files: { "file.bin": FILE },
    // nginx reads a request body only to pass it on, so /echo passes it to a second server, as a header.
    http: `upstream mirror { server 127.0.0.1:${inner}; keepalive 128; }
      server { listen 127.0.0.1:${inner}; keepalive_requests 1000000; return 200 $http_x_body; }`,
    server: `add_header x-id $http_x_id always; client_body_in_single_buffer on; client_body_buffer_size 64k;
      location = /small { return 200 "small $http_x_id"; }
      location = /long { error_page 405 =200 /file.bin; return 405; }
      location = /echo {
        proxy_pass http://mirror; proxy_http_version 1.1; proxy_pass_request_body off;
        proxy_set_header connection ""; proxy_set_header content-length ""; proxy_set_header x-body $request_body;
      }`
  })
}
