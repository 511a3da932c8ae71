---
# The page has no login. Put an ingress with one in front of it, and add its name to --http-names.
apiVersion: v1
kind: Service
metadata:
  name: @app-page
spec:
  selector: {app: @app}
  ports:
    - {name: http, port: @page_port}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: @app
spec:
  podSelector:
    matchLabels: {app: @app}
  ingress:
    - ports: [{port: @port}]
    # Only pods of this namespace may read the page. Add your ingress's and Prometheus's.
    - ports: [{port: @page_port}]
      from: [{podSelector: {}}]
