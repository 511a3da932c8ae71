---
# The other members must reach this at the address in the cluster file.
apiVersion: v1
kind: Service
metadata:
  name: @app
spec:
  type: LoadBalancer
  selector: {app: @app}
  ports:
    - {name: members, port: @port}
