FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
# This image has no C compiler, so the build fetches one, as the package ziglang.
RUN python -m venv /opt/fbmserve \
    && /opt/fbmserve/bin/pip install --no-cache-dir --constraint constraints.txt ".[postgres]"

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home fbmserve && install -d -o fbmserve /data
COPY --from=build /opt/fbmserve /opt/fbmserve
ENV PATH=/opt/fbmserve/bin:$PATH \
    FBMSERVE_HOST=0.0.0.0 \
    FBMSERVE_DATABASE=/data/store.db
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# Without proxies: Docker hands the host's http_proxy to each container.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:%s/healthz' % (os.getenv('FBMSERVE_PORT') or 8000))"]
ENTRYPOINT ["fbmserve"]
CMD ["serve"]
